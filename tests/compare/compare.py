"""Compares converted models with their sources, which are read here without advm's importers.

    compare.py ADVM [--plantuml JAR] FILE...

Both graphs are reduced to links: from a start or step, past the forks, joins and written guards on
the way, to the next step or end. Merges don't count, since repairs add them. Prints each link that
only one side has. Needs PyYAML; PlantUML files need Java and PlantUML 1.2020's jar.
"""

import argparse
import json
import re
import subprocess
from collections import Counter, defaultdict
from pathlib import Path
from xml.etree import ElementTree

import yaml

# A way out of a PlantUML test that has no label, and so may get any answer.
UNLABELLED = "?"
MARKS = {"initial": "START", "final": "END", "flow_final": "", "fork": "fork", "join": "join"}
CLASSES = {
    "InitialNode": "initial", "ActivityFinalNode": "final", "FlowFinalNode": "flow_final",
    "ForkNode": "fork", "JoinNode": "join", "DecisionNode": "merge", "MergeNode": "merge",
    "junction": "merge", "Pin": "merge", "CentralBufferNode": "merge", "ObjectNode": "merge",
    "InstanceSpecification": "merge", "ActivityParameterNode": "parameter",
}  # fmt: skip


def words(text):
    text = re.sub(r"</?(b|back|color)\b[^>]*>", "", text or "")
    return " ".join(re.findall(r"\w+|[<>=]+", text.lower()))


class Graph:
    def __init__(self):
        self.nodes, self.edges = {}, defaultdict(list)

    def add(self, kind, title="", key=None):
        key = len(self.nodes) if key is None else key
        self.nodes[key] = (kind, words(title))
        return key

    def connect(self, source, target, guard=None):
        self.edges[source].append((target, guard if guard == UNLABELLED else words(guard)))

    def links(self, guards):
        found = Counter()
        for first, (kind, title) in self.nodes.items():
            pending = [([first], [MARKS.get(kind, title)])] if kind in ("initial", "step") else []
            while pending:
                path, said = pending.pop()
                for target, guard in self.edges[path[-1]]:
                    kind, title = self.nodes[target]
                    more = said + [f"[{guard}]"] * (guard in guards or guard == UNLABELLED)
                    if kind in ("step", "final"):
                        found[" > ".join(more + [MARKS.get(kind, title)])] += 1
                    elif target not in path:
                        pending.append((path + [target], more + [kind] * (kind in ("fork", "join"))))
        return found


def converted(advm, path):
    graph = Graph()
    text = subprocess.run([advm, "convert", path], capture_output=True, check=True).stdout
    for activity, body in yaml.load(text, yaml.BaseLoader)["activities"].items():
        for name in [*body.get("inputs", []), *body.get("outputs", [])]:
            graph.add("parameter", key=(activity, name))
        for name, node in body.get("nodes", {}).items():
            node = {node: None} if isinstance(node, str) else node
            kind = next(iter(node))
            kind = "merge" if kind in ("choice", "decision", "buffer") else kind
            kind = kind if kind in MARKS or kind == "merge" else "step"
            graph.add(kind, node.get("label", name), (activity, name))
        for edge in body.get("edges", []):
            if isinstance(edge, str):
                edge = re.fullmatch(r"(?P<from>\S+) -> (?P<to>\S+)( \[(?P<guard>.*)\])?", edge)
                edge = edge.groupdict()
            ends = [(activity, edge[end].split(".")[0]) for end in ("from", "to")]
            graph.connect(*ends, edge.get("guard"))
    return graph


def xmi(path):
    root = ElementTree.parse(path).getroot()
    parents = {child: parent for parent in root.iter() for child in parent}

    def own(element, name):
        return next((v for k, v in element.attrib.items() if k.endswith("}" + name)), "")

    def class_of(element):
        return own(element, "type").split(":")[-1]

    ids = {own(element, "id"): element for element in reversed(list(root.iter()))}

    def follow(element, *names):
        for name in names:
            child = element.find(name)
            element = child if child is not None else ids.get(element.get(name) or "?")
            if element is None:
                return ElementTree.Element("none")
        return element

    def title(node):
        sent, heard = follow(node, "signal"), follow(node, "trigger", "event", "signal")
        called = follow(node, "behavior").get("name") or follow(node, "operation").get("name")
        signal = sent.get("name") and "send " + sent.get("name")
        signal = signal or heard.get("name") and "accept " + heard.get("name")
        time = follow(node, "trigger", "event", "when", "expr").get("value")
        return node.get("name") or called or signal or time and "wait " + time or node.findtext("body")

    graph = Graph()
    for edge in root.iter():
        ends = [ids.get(edge.get(end) or "?") for end in ("source", "target")]
        if class_of(edge) not in ("ControlFlow", "ObjectFlow") or None in ends:
            continue
        ends = [parents[end] if class_of(parents[end]).endswith("Action") else end for end in ends]
        for node in ends:
            kind = node.get("kind") if class_of(node) == "Pseudostate" else class_of(node)
            kind = "flow_final" if node.find("*/flowFinalNode") is not None else kind
            graph.add(CLASSES.get(kind, kind if kind in MARKS else "step"), title(node), node)
        guard = follow(edge, "guard")
        said = class_of(guard) == "LiteralString" and guard.get("value")
        graph.connect(*ends, said or guard.get("body") or guard.findtext("body"))
    return graph


def staruml(path):
    items = []
    json.loads(Path(path).read_text(), object_hook=lambda item: items.append(item) or item)
    ids = {item.get("_id"): item for item in items}
    graph = Graph()
    for view in items:
        if view.get("_type") in ("UMLControlFlowView", "UMLObjectFlowView"):
            ends = [ids[view[end]["$ref"]]["model"]["$ref"] for end in ("tail", "head")]
            for end in ends:
                graph.add(CLASSES.get(ids[end]["_type"][3:], "step"), ids[end].get("name"), end)
            graph.connect(*ends, ids[view["model"]["$ref"]].get("guard"))
    return graph


def plantuml(path, jar):
    # What that version doesn't know, and only styles the picture.
    source = re.sub(r"(?m)^(!theme|skin |title:).*$", "", Path(path).read_text())
    helper = Path(__file__).with_name("PlantUmlTree.java")
    command = ["java", "-Djava.awt.headless=true", "-cp", jar, helper]
    printed = subprocess.run(command, input=source.encode(), capture_output=True, check=False)
    if printed.returncode:
        return None
    graph, spots = Graph(), {}

    def text(display):
        return " ".join(display or [])

    def way(test, display):
        return (test, text(display) or UNLABELLED)

    def enter(tails, kind, title=""):
        node = graph.add(kind, title)
        for source, label in tails:
            graph.connect(source, node, label)
        return node

    def draw(it, tails, breaks):
        if arrow := text((it["inlinkRendering"] or {}).get("display")):
            tails = [(source, label.strip(UNLABELLED) or arrow) for source, label in tails]
        tails = draw_kind(it, it["kind"], tails, breaks)
        return [] if it["killed"] else tails

    def draw_kind(it, kind, tails, breaks):
        if kind == "List":
            for item in it["all"]:
                tails = draw(item, tails, breaks)
            return tails
        if kind in ("Group", "Partition"):
            return draw(it["list"], tails, breaks)
        if kind in ("Start", "Simple"):
            return [(enter(tails, "initial" if kind == "Start" else "step", text(it["label"])), "")]
        if kind in ("Stop", "End"):
            enter(tails, "final" if kind == "Stop" else "flow_final")
            return []
        if kind == "Break":
            breaks.extend(tails)
            return []
        if kind == "Spot":
            spot = spots.setdefault(it["spot"], graph.add("merge"))
            graph.connect(enter(tails, "merge"), spot)
            return [(spot, "")]
        if kind in ("Fork", "Split"):
            fork = enter(tails, "fork")
            ends = [draw(each, [(fork, "")], breaks) for each in it["forks"] or it["splits"]]
            ends = [(enter(end, "merge"), "") for end in ends if end]
            return [(enter(ends, "join"), "")] if len(ends) > 1 else ends
        head, left = enter(tails, "merge"), []
        if kind in ("If", "Switch"):
            for branch in filter(None, it["branches"] or it["thens"] + [it["elseBranch"]]):
                left += draw(branch["list"], [way(head, branch["labelPositive"])], breaks)
            return left
        if kind == "While":
            test, back = head, draw(it["repeatList"], [way(head, it["yes"])], left)
        else:
            first = enter([(head, "")], "step", text(it["startLabel"])) if it["startLabel"] else head
            test = enter(draw(it["repeatList"], [(first, "")], left), "merge")
            back = [way(test, it["yes"])]
        if it["backward"]:
            back = [(enter(back, "step", text(it["backward"])), "")]
        graph.connect(enter(back, "merge"), head)
        left.append(way(test, it["out"]))
        return draw(it["specialOut"], left, breaks) if it["specialOut"] else left

    draw(json.loads(printed.stdout, strict=False), [], [])
    return graph


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("advm")
    parser.add_argument("--plantuml", metavar="JAR")
    parser.add_argument("files", nargs="+")
    options = parser.parse_args()
    for path in options.files:
        if path.endswith(".puml"):
            source = plantuml(path, options.plantuml)
        else:
            source = staruml(path) if path.endswith(".mdj") else xmi(path)
        if source is None:
            print(f"{Path(path).name}: PlantUML refuses it")
            continue
        guards = {guard for edges in source.edges.values() for _, guard in edges if guard}
        theirs, ours = source.links(guards), converted(options.advm, path).links(guards)
        for link in [link for link in (theirs - ours).elements() if f"[{UNLABELLED}]" in link]:
            pattern = re.escape(link).replace(re.escape(f" > [{UNLABELLED}]"), r"( > \[[^]]*\])?")
            if match := next((it for it in ours - theirs if re.fullmatch(pattern, it)), None):
                theirs.update({link: -1, match: 1})
        print(f"{Path(path).name}: {(theirs & ours).total()} of {theirs.total()} links agree")
        for side, links in (("source", theirs - ours), ("model", ours - theirs)):
            for link in sorted(links.elements()):
                print(f"    only in the {side}: {link}")


if __name__ == "__main__":
    main()
