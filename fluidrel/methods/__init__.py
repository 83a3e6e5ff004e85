"""The methods for a line behind one `contract`, the choice among them, and the way in for every kind of model."""
