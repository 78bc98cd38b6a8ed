def render_report(tables, manifest):
    return ""
