"""The dynamics of single links, with the other nodes held still."""
