"""PUCT and Gumbel search written slowly and plainly, as a referee for the compiled ones.

They follow Silver and others (2018) and Danihelka and others (2022), with the solver of Winands
and others (2008), and share no code with boardgym's. `judge(state)` gives logits by action, and
a value by seat: each player's share of the win, then each one's squashed lead.
"""

import math

import numpy as np
from scipy.special import softmax

from support import after


class Node:
    def __init__(self, search, state, parent=None):
        self.search = search
        self.state = state
        self.parent = parent
        self.player = state.to_play
        self.children = {}  # By action.
        self.samples = []  # Every value that has been backed up through this node.
        self.pending = 0
        self.proof = None  # The exact value, once it is known.
        self.priors = None  # By action, once the node has been evaluated.
        if state.is_terminal:
            scores = state.scores()
            players = state.game.num_players
            leads = [scores[p] - np.delete(scores, p).max() for p in range(players)]
            scale = max(2, state.game.max_margin / 5)
            self.proof = np.r_[(state.returns() + 1) / players, np.tanh(np.divide(leads, scale))]

    @property
    def visits(self):
        return len(self.samples)

    @property
    def value(self):
        return np.mean(self.samples, 0) if self.proof is None else self.proof

    def utility(self, player, value=None):
        shares, leads = np.split(self.value if value is None else value, 2)
        return shares[player] + self.search.settings.score_weight * leads[player]

    @property
    def q(self):
        return self.utility(self.parent.player)

    @property
    def is_lost(self):
        return self.proof is not None and self.proof[self.parent.player] == 0

    def path(self):
        return [self, *(self.parent.path() if self.parent else [])]

    def evaluate(self):
        logits, self.estimate = self.search.judge(self.state)
        legal = self.state.legal_actions()
        temperature = self.search.settings.prior_temperature
        self.priors = dict(zip(legal.tolist(), softmax(logits[legal] / temperature)))
        self.back_up(self.estimate)

    def back_up(self, value):
        for node in self.path():
            node.samples.append(value)
            if node.proof is None:
                node.try_to_prove()

    def try_to_prove(self):
        proven = [child for child in self.children.values() if child.proof is not None]
        if not proven:
            return
        share = max(child.proof[self.player] for child in proven)
        best = [child for child in proven if child.proof[self.player] == share]
        winners = {tuple(np.split(child.proof, 2)[0]) for child in best}
        is_settled = len(winners) == 1 or self.parent is None
        if share == 1 or (len(proven) == len(self.priors) and is_settled):
            self.proof = max(best, key=lambda child: child.q).proof


class PlainSearch:
    def __init__(self, state, judge, settings):
        self.judge = judge
        self.settings = settings
        self.root = Node(self, state)
        self.root.evaluate()

    def descend(self, first=None):
        """Descend once, by the root's action `first` if that is given, and return the new leaf.

        Returns True instead if the descent ended at a proven node, whose value is then backed up.
        Returns False if it met a leaf that still awaits its evaluation.
        """
        node = self.root
        while node.proof is None:
            if node.priors is None:
                return False
            action = first if node is self.root and first is not None else self.select(node)
            if action not in node.children:
                leaf = Node(self, after(node.state, action), node)
                node.children[action] = leaf
                if leaf.proof is None:
                    return leaf
            node = node.children[action]
        node.back_up(node.proof)
        return True

    def simulate(self, firsts):
        """Run a simulation for each root action in `firsts`, where None leaves the choice open.

        The leaves are evaluated in batches, which grow with the tree.
        """
        while firsts and self.root.proof is None:
            most = min(self.settings.leaves, 1 + self.root.visits // 4)
            batch = []
            while firsts and len(batch) < most and self.root.proof is None:
                leaf = self.descend(firsts[0])
                if leaf is False:
                    break
                firsts = firsts[1:]
                if leaf is not True:
                    batch.append(leaf)
                    for node in leaf.path():
                        node.pending += 1
            for leaf in batch:
                for node in leaf.path():
                    node.pending -= 1
                leaf.evaluate()


class Puct(PlainSearch):
    def run(self, simulations):
        self.simulate([None] * (simulations if len(self.root.priors) > 1 else 1))

    def select(self, node):
        settings = self.settings
        visits = node.visits + node.pending
        base = settings.exploration_base
        c = settings.exploration + math.log((1 + visits + base) / base)
        tried = sum(node.priors[action] for action in node.children)

        def score(action):
            child = node.children.get(action)
            if child is None:
                n = 0
                q = node.utility(node.player) - settings.first_play_reduction * tried**0.5
            else:
                n = child.visits + child.pending
                real = child.q * child.visits if child.visits else 0
                q = (real - settings.score_weight * child.pending) / n
            u = c * node.priors[action] * math.sqrt(visits) / (1 + n)
            return child is None or not child.is_lost, q + u

        return max(node.priors, key=score)

    def playable(self):
        return {a: child for a, child in self.root.children.items() if not child.is_lost}

    def policy(self):
        total = sum(child.visits for child in self.playable().values())
        return {action: child.visits / total for action, child in self.playable().items()}

    def move(self):
        def rank(action):
            child = self.root.children[action]
            caution = self.settings.caution
            if not caution:
                return child.visits, child.q
            return child.q - (caution / child.visits**0.5 if child.proof is None else 0)

        return max(self.playable(), key=rank)


class Gumbel(PlainSearch):
    def run(self, simulations, noise):
        """`noise` has a Gumbel draw by action. It may leave out moves that are no candidates."""
        self.noise = noise
        priors = self.root.priors
        left = simulations if len(priors) > 1 else 1
        ranked = sorted(noise, key=lambda action: -noise[action] - math.log(priors[action]))
        self.alive = ranked[: min(self.settings.candidates, left)]
        while True:
            rounds = max(1, math.ceil(math.log2(len(self.alive))))
            quota = max(1, left // (rounds * len(self.alive)))
            firsts = (self.alive * quota)[:left]
            self.simulate(firsts)
            left -= len(firsts)
            if not left or self.root.proof is not None:
                return
            self.alive = self.ranked()[: max(2, math.ceil(len(self.alive) / 2))]

    def improved_logits(self, node):
        visited = {a: child for a, child in node.children.items() if child.visits}
        counts = [child.visits for child in visited.values()]
        v_mix = node.utility(node.player, node.estimate)
        if visited:
            weights = [node.priors[action] for action in visited]
            mean_q = np.average([child.q for child in visited.values()], weights=weights)
            v_mix = (v_mix + sum(counts) * mean_q) / (1 + sum(counts))
        q = {a: visited[a].q if a in visited else v_mix for a in node.priors}
        q |= {action: -1000 for action, child in visited.items() if child.is_lost}
        scale = (50 + max(counts, default=0)) * self.settings.value_scale
        return {action: math.log(node.priors[action]) + scale * q[action] for action in q}

    def improved_policy(self, node):
        logits = self.improved_logits(node)
        return dict(zip(logits, softmax(list(logits.values()))))

    def select(self, node):
        policy = self.improved_policy(node)
        visits = dict.fromkeys(node.priors, 0)
        visits |= {a: child.visits + child.pending for a, child in node.children.items()}
        return max(policy, key=lambda a: policy[a] - visits[a] / (1 + sum(visits.values())))

    def ranked(self):
        logits = self.improved_logits(self.root)
        return sorted(self.alive, key=lambda action: -self.noise[action] - logits[action])

    def policy(self):
        return self.improved_policy(self.root)

    def move(self):
        best = self.root.children.get(self.ranked()[0])
        policy = self.policy()
        return max(policy, key=policy.get) if best and best.is_lost else self.ranked()[0]
