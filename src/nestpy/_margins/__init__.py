"""What the methods of Broadie, Du and Moallemi share: walks on error margins."""
