"""Values with their errors: rewards, measures, moments and marginals."""
