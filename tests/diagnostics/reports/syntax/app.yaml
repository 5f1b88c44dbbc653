jobs:
  report: {run: reports.send, every: ${report.every}}
