"""The bridge between labelled, lazy data and the estimators. Private."""
