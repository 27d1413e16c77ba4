"""Each benchmark times cotree and a peer in one run, checks that they agree, and prints ratios."""
