"""The iterative methods that users choose, with Auto and its routes among them."""
