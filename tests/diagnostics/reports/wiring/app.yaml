paths: [..]
beans:
  api: shop:Api
  checkout: shop:Checkout
  billing: shop:Billing
  clock: shop:SystemClock
  smtp: shop:Smtp
  backup: shop:Smtp
  a: {class: "shop:Link", args: [{ref: b}]}
  b: {class: "shop:Link", args: [{ref: c}]}
  c: {class: "shop:Link", args: [{ref: a}]}
  repo: {class: "shop:Repo", scope: request}
  cache: {class: "shop:Link", args: [{ref: repo}], scope: application}
  old: {value: 1}
  new: {value: 2, replaces: old}
  newer: {value: 3, replaces: old}
