"""Users' calls: quantities and paths become values, and wrong arguments are refused."""
