"""A fit written out for someone who has not seen the code: the answers, and then the method and the evidence."""
