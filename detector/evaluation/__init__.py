"""Plants changes into a catalog, and measures how soon stscore and simple rivals report them."""
