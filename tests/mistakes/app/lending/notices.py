from dataclasses import dataclass, field
from datetime import timedelta
from typing import Annotated

from lending.events import BookBorrowed
from lending.storage import LoanStore
from lending.support import Calendar
from scoutdi import Config, Qualifier, Texts


class Channel:
    def deliver(self, to: str, text: str) -> str:
        return f"to {to}: {text}"


@dataclass
class SmtpMailer(Channel):
    host: str
    sender: str
    port: int = 25
    use_tls: bool = False
    timeout: timedelta = timedelta(seconds=10)
    copies: list[str] = field(default_factory=list)


class ConsoleMailer(Channel):
    def deliver(self, to: str, text: str) -> str:
        print(to, text)
        return text


class SmsGateway(Channel):
    def __init__(self, token: str, sender: str) -> None:
        self.token, self.sender = token, sender


class Letters:
    signature = ""

    def __init__(self, texts: Texts, config: Config) -> None:
        self.texts = texts
        self.config = config

    def write(self, member: str, body: str) -> str:
        opening = self.texts.get("greeting", name=member)
        closing = self.texts.get("farewell")
        return "\n".join([opening, body, closing, self.signature, self.config["library.website"]])


@dataclass
class Notifier:
    channel: Annotated[Channel, Qualifier("email")]
    letters: Letters
    store: LoanStore
    calendar: Calendar
    texts: Texts

    def confirm(self, event: BookBorrowed) -> None:
        body = self.texts.get("loan.confirmed", title=event.title, due=event.due)
        self.channel.deliver(event.member, self.letters.write(event.member, body))

    def remind(self) -> int:
        late = [loan for loan in self.store.find() if loan.due < self.calendar.today()]
        for loan in late:
            days = (self.calendar.today() - loan.due).days
            self.channel.deliver(loan.member, self.texts.get("loan.overdue", title=loan.title, days=days))
        return len(late)


class Campaign:
    def __init__(self, subject: str, batch_size: int = 50) -> None:
        self.subject, self.batch_size = subject, batch_size


class Newsletter(Campaign):
    def __init__(self, channel: Channel, texts: Texts, **kwargs) -> None:
        super().__init__(**kwargs)
        self.channel = channel
        self._texts = texts

    def send(self) -> str:
        return self.channel.deliver("everyone", f"{self.subject}: {self._texts.get('newsletter.intro')}")
