"""A web as a graph: one of networkx's, or a GraphML, GML or Pajek file. An edge's source is its first end."""

import re
from collections import Counter
from typing import Any

import networkx as nx
from defusedxml import DefusedXmlException, ElementTree

from jaxweb.io.numbers import readings
from jaxweb.io.sheets import words_in
from jaxweb.io.webs.draft import PAIRS, Draft
from jaxweb.io.webs.headings import EXTRAS, is_mass
from jaxweb.io.webs.lists import chosen_web
from jaxweb.webs.food_web import check_richness

MOST_BYTES = 50_000_000
_UNDIRECTED = "Its edges have no direction, so it does not say who eats whom. Save it as a directed graph."


def graph_format(start: str) -> str | None:
    """Told from the first lines of a file."""
    if re.match(r"\s*<(\?xml|!|graphml)", start):
        return "GraphML"
    if re.search(r"^\s*\*(vertices\s+\d|network\b)", start, re.IGNORECASE | re.MULTILINE):
        return "Pajek"
    return "GML" if re.search(r"^\s*graph\s*\[", start, re.MULTILINE) else None


def parse_graph(text: str, kind: str, name: str | None) -> Any:
    if kind == "Pajek":
        return _pajek(text, name)
    if name is not None:
        raise ValueError(f"It holds one web. Leave {name!r} out.")
    check_richness(len(re.findall(r"<node\b" if kind == "GraphML" else r"\bnode\s*\[", text)))
    try:
        if kind == "GML":
            return nx.parse_gml(re.sub(r"\bgraph\s*\[", r"\g<0> multigraph 1 ", text, count=1), label=None)
        text = re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1)  # it has been decoded already
        root = ElementTree.fromstring(text)
        if (graphs := sum(one.tag.rpartition("}")[2] == "graph" for one in root.iter())) != 1:
            raise nx.NetworkXError(f"it holds {graphs} graphs, not one")
        return nx.parse_graphml(text)
    except DefusedXmlException:
        raise ValueError("Its XML defines entities, which can expand without bound. The limit is none.") from None
    except (nx.NetworkXError, SyntaxError, RecursionError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"It cannot be read as {kind}: {str(error)[:200]}.") from None


def _pajek(text: str, name: str | None) -> Any:
    """networkx's own reader takes neither comments nor a project's other sections, and misreads *arcslist."""
    networks: dict[str, Any] = {}
    graph, section, row = None, "", 0
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := words_in(line)) or words[0].startswith("%"):
            continue
        try:
            if words[0].startswith("*"):
                section, row = words[0].lower(), 0
                if section == "*network" or (section == "*vertices" and not networks and graph is None):
                    graph = networks[" ".join(words[1:]) if section == "*network" else ""] = nx.DiGraph()
                elif section not in ("*vertices", "*arcs", "*arcslist", "*edges", "*edgeslist", "*matrix"):
                    graph = False  # a partition or a vector, with *vertices of its own
                if section == "*vertices" and graph is not False and graph is not None:
                    check_richness(int(words[1]))
                    graph.add_nodes_from(range(1, int(words[1]) + 1))
            elif graph is None or graph is False:
                continue
            elif section == "*vertices":
                graph.nodes[int(words[0])]["name"] = words[min(1, len(words) - 1)]
            elif section.startswith("*edges"):
                raise nx.NetworkXError
            else:
                row += 1
                edges = _pajek_edges(section, words, row)
                if not all(end in graph for edge in edges for end in edge):
                    raise KeyError
                graph.add_edges_from(edges)
        except nx.NetworkXError:
            raise ValueError(_UNDIRECTED) from None
        except (KeyError, IndexError, ValueError) as error:
            reason = str(error) if "limit" in str(error) else "It needs the numbers of listed vertices."
            raise ValueError(f"Line {number} cannot be read as Pajek. {reason}") from None
    if not networks:
        raise ValueError("It holds no network.")
    return networks[chosen_web(list(networks), name)]


def _pajek_edges(section: str, words: list[str], row: int) -> list[tuple[int, int]]:
    if section == "*matrix":
        return [(row, column) for column, word in enumerate(words, 1) if float(word)]
    if section == "*arcslist":
        return [(int(words[0]), int(word)) for word in words[1:]]
    weight = readings(words[2]).get(".", 1) if len(words) > 2 else 1
    return [(int(words[0]), int(words[1]))] * (weight != 0)


def from_graph(graph: Any, mass_unit: str | None) -> Draft:
    if not graph.is_directed():
        raise ValueError(_UNDIRECTED)
    nodes = dict(graph.nodes(data=True))
    names = {node: " ".join(str(own.get("name", own.get("label", node))).split()) for node, own in nodes.items()}
    if twice := [name for name, count in Counter(names.values()).items() if count > 1]:
        raise ValueError(f"Several nodes are called {twice[0]!r}. Give each its own name.")
    links = [(names[one], names[other]) for one, other, weight in graph.edges(data="weight") if weight != 0]
    said = graph.graph.get("consumers")
    draft = Draft(PAIRS, list(names.values()), links, said if said in PAIRS else None)
    draft.notes.append("A graph, in which an edge's source is the first of its pair")
    attributes = list(dict.fromkeys(key for own in nodes.values() for key in own))
    for key in [key for key in attributes if is_mass(str(key))][:1]:
        masses = ((names[node], own[key]) for node, own in nodes.items() if key in own)
        draft.weigh(key, ((name, readings(str(mass)).get(".", mass)) for name, mass in masses), None, mass_unit)
    draft.extras = {
        key: {names[node]: own.get(key, 0) for node, own in nodes.items()} for key in EXTRAS if key in attributes
    }
    return draft
