"""How the error answers the feedforward."""
