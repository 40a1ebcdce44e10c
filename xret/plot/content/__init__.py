"""What a picture says: the values that it shows, their names, and the cautions beside them."""
