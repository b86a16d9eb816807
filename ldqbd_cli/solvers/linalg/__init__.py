"""Dense GTH elimination, which never subtracts, and the compiled loops."""
