beans:
  mailer:
    class: lending.notices:SmtpMailer
    scope: application
    config_prefix: mail
    qualifiers: [email]
  sms:
    class: lending.notices:SmsGateway
    scope: application
    when: {property: sms.enabled}
    order: 6000
    args:
      token: ${sms.token}
      sender: ${SMS_SENDER:Library}
  letters:
    class: lending.notices:Letters
    stereotypes: [service]
    attributes:
      signature: Your team at ${library.name}
  notifier:
    class: lending.notices:Notifier
    stereotypes: [service]
    observes:
      confirm: {event: "lending.events:BookBorrowed", async: true}
  newsletter:
    class: lending.notices:Newsletter
    args:
      channel: {ref: mailer}
      subject: News from ${library.name}
      batch_size: 200
