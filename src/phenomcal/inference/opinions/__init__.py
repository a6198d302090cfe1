"""Second opinions: from the original or the aware posterior to that of any other model."""
