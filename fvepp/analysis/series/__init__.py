"""What a computed series or field shows: periods, trends, fronts and patterns."""
