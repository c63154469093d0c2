class GroupedSearch:
    has_closed_loop: bool
