"""The physical layer. Arrays in, arrays out; every grid is (subcarrier, symbol)."""
