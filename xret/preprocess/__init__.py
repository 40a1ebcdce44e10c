"""What is done to series before the verbs: anomalies, normal scores and regions."""
