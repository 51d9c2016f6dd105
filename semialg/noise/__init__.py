"""What error the moments have, judged from the input alone."""
