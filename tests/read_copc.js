// Read every node of a COPC file as web viewers do, and print what is in each.
const { Copc } = require("copc");

async function main(path) {
  const copc = await Copc.create(path);
  const pages = [copc.info.rootHierarchyPage];
  const nodes = {};
  for (const page of pages) {
    const found = await Copc.loadHierarchyPage(path, page);
    pages.push(...Object.values(found.pages));
    for (const [key, node] of Object.entries(found.nodes)) {
      if (!node.pointCount) continue;
      const view = await Copc.loadPointDataView(path, copc, node);
      const sums = ["X", "Z", "Intensity", "serial"].map((name) => {
        const value = view.getter(name);
        let sum = 0;
        for (let row = 0; row < view.pointCount; row++) sum += value(row);
        return sum;
      });
      nodes[key] = [view.pointCount, ...sums];
    }
  }
  console.log(JSON.stringify({ wkt: copc.wkt, pages: pages.length, nodes }));
}

main(process.argv[2]);
