"""The methods for nested models, each beside its working parts."""
