# yaml-language-server: $schema=../../schemas/manifest.schema.json
config:
  properties:
    greeting.name: world

beans:
  greeter:
    class: hello:Greeter
    args: {name: "${greeting.name}"}

main: greeter.greet
