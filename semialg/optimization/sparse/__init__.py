"""Problems in many variables, each coupled to few others: relaxed, searched and checked clique by clique."""
