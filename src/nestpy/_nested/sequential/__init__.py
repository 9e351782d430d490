"""The methods of Broadie, Du and Moallemi: walks on error margins."""
