"""The choice models, and the coding of a survey that they share."""
