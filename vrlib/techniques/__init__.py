"""The techniques, one to a file, each named as its chapter is."""
