"""The candidate columns: what a reduced cloud is like, and how far it is from the original."""
