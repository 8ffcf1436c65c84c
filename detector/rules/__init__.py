"""The user's named zones and fixed rules, and the file that holds them."""
