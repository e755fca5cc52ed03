"""The book's tests of the paper's claims. Internal: not part of the public interface."""
