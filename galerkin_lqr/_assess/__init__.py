"""The verbs that judge a plant or a feedback on the PDE."""
