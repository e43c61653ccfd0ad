"""What the methods and measures share. It works on arrays, and knows nothing of files."""
