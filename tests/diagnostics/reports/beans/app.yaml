paths: [..]
imports: [storage.yaml]
beans:
  link:
    class: shop:Link
    args:
      next: {ref: repoo}
  slow: {class: "shop:Repo", args: {timout: 60}, order: 1, attributes: {timeuot: 1}}
  typed: {class: "shop:Repo", args: {timeout: soon}, order: 2}
  gone: shop:Smpt
  lost: shpo:Smtp
  abstract: shop:Mailer
  function: shop:report
  number: shop:VERSION
  both: {class: "shop:Smtp", value: 1}
  neither: {scope: request}
  leaky: {class: "shop:Repo", destroy: close, order: 3}
  typo: {class: "shop:Repo", scope: requets, destroy: clsoe, order: 4}
  early: {class: "shop:SystemClock", eager: true, stereotypes: shared}
  keen: {class: "shop:SystemClock", eager: true}
  legacy: {provider: "shop:report"}
  chosen: {class: "shop:${impl}"}
  guarded: {class: "shop:Smtp", permissions: {send: mail.send}}
