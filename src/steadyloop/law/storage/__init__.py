"""What was learnt, in terms that outlive a release."""
