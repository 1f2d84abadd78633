"""Word classes: learning them, and predicting a word by way of its class."""
