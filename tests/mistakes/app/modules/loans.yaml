beans:
  within_limit:
    class: lending.loans:WithinLimit
    order: 10
    args:
      limits: ${loan.limits}
  no_debts:
    class: lending.loans:NoDebts
    order: 20
  desk:
    class: lending.loans:Desk
    stereotypes: [audited]
    args:
      period: ${loan.period}
      renewals: {property: loan.renewals}
    transaction:
      borrow: required
      give_back: required
    permissions:
      borrow: loans.borrow
      write_off: loans.manage
  ledger:
    class: lending.fees:Ledger
    scope: application
    interceptors:
      timing: [charge_overdue]
    permissions:
      charge_overdue: fees.charge
  basket:
    class: lending.loans:Basket
    scope: kiosk
    destroy: empty
  branches:
    class: lending.loans:Branches
    scope: application
    args:
      names: ${branches.names}
      main: ${branches.main}
      floors: ${branches.floors}
  statistics:
    class: lending.loans:Statistics
    scope: application
    observes:
      count_loan: lending.events:BookBorrowed
      count_return:
        event: lending.events:BookReturned
        during: after_commit
