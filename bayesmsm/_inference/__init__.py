"""NUTS, MAP and maximum likelihood; their checks, results and storage."""
