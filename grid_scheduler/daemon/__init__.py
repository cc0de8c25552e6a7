"""`gridhue scheduler`: a commitment each day, and a dispatch and goals each quarter hour."""
