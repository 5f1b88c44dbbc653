paths: [..]
semaphores: {exports: 1}
beans:
  repo: shop:Repo
  cart: {class: "shop:Smtp", scope: session}
jobs:
  report: {run: "shop:report", every: often}
  close: {run: repo.clsoe, cron: "0 0 30 2 *"}
  dotted: {run: shop.report, cron: "61 * * * *", semaphore: export}
  mail: {run: cart.send, cron: "@daily", every: 1h}
