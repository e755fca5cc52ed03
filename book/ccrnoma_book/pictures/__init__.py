"""One module for each chapter that draws pictures of its own."""
