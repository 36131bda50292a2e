"""Conditioning on each place's neighbours alone (Vecchia 1988), at a cost that is linear in the data."""
