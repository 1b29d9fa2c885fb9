"""Reading and writing files. Every kind of bad input is caught here, once."""
