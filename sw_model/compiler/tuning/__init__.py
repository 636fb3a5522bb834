"""`compile --max-error`: measuring a network on the user's samples, and then choosing the scales,
weight formats and partial sums that meet the error in the fewest bytes.
"""
