from tests.support.exchange import Exchange


class MessagesExchange(Exchange):
    pass
