"""Other people's problems, run through the driver. They need the ``outside`` extra."""
