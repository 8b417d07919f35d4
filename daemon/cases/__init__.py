"""Reading case files as agencies publish them and spreadsheets save them."""
