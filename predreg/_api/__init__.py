"""What users call: the classes, their results, and the functions around them."""
