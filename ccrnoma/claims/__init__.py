"""The book's tests of the paper's claims. Internal: nothing here is part of the public interface."""
