// The map's canvas. Cytoscape.js draws it and handles zooming, panning and touch.

import cytoscape, { type Core, type EventObject } from 'cytoscape';
import type { VNode } from 'preact';
import { useEffect, useLayoutEffect, useRef } from 'preact/hooks';
import type { Point } from '../point.js';
import type { ViewParams } from '../route.js';
import { elementsOf, isCrowded, isDetailed, type MapElement, type MapScene, switchBox } from './elements.js';
import { layOut } from './layout.js';
import { mapStyle } from './style.js';

interface MapCanvasProps {
  readonly label: string;
  readonly scene: MapScene;
  /** The elements to bring into view. If empty, the whole map. */
  readonly focus?: readonly string[];
  /** The parameter `view` stores the user's zoom and position. */
  readonly params?: ViewParams;
  /** Called for a click on a switch, on a group or on the background. */
  onChoose?(choice: { readonly nodeId?: string; readonly group?: string }): void;
}

const MAX_FITTED_ZOOM = 1.15;
const ZOOM_STEP = 1.5;
const MARGIN = 14;
const SETTLE_MS = 200;
/** With more elements, panning moves a cached picture of the map, because redrawing takes too long. */
const MANY_ELEMENTS = 600;
const GAPS = {
  detailed: { width: 70, height: 100 },
  meshed: { width: 24, height: 22 },
  crowded: { width: 10, height: 12 },
};

function placesFor({ groups, links }: MapScene, graph: Core): ReadonlyMap<string, Point> {
  const [box, gap] = [
    switchBox(groups),
    isDetailed(groups) ? GAPS.detailed : isCrowded(links) ? GAPS.crowded : GAPS.meshed,
  ];
  const edges = links.map(({ from, to }) => ({ source: String(from?.node), target: String(to?.node) }));
  const cell = { width: box.width + gap.width, height: box.height + gap.height };
  return layOut(groups, edges, { cell, aspect: graph.width() / Math.max(1, graph.height()) });
}

/** Updates only the elements that differ, since a poll usually changes just a few loads. */
function update(
  graph: Core,
  drawn: Map<string, string>,
  elements: readonly MapElement[],
  places: ReadonlyMap<string, Point>,
): void {
  const ids = new Set(elements.map(({ data }) => data.id));
  graph.batch(() => {
    for (const id of drawn.keys()) if (!ids.has(id) && drawn.delete(id)) graph.getElementById(id).remove();
    const added = elements.filter(({ data }) => !drawn.has(data.id));
    for (const { data, classes } of elements) {
      const text = JSON.stringify([data, classes]);
      if ((drawn.get(data.id) ?? text) !== text) graph.getElementById(data.id).data(data).classes(classes);
      drawn.set(data.id, text);
    }
    graph.add(
      added.map(({ data, classes }) => ({
        data: { ...data },
        classes,
        pannable: true,
        position: { x: 0, y: 0, ...places.get(data.id) },
      })),
    );
  });
}

function zoomTo(graph: Core, focus: readonly string[]): void {
  const wanted = new Set(focus);
  const nodes = graph.nodes().filter((node) => wanted.has(node.id()));
  const shown = nodes.nonempty() ? nodes : graph.nodes();
  graph.fit(shown, nodes.nonempty() ? 3 * MARGIN : MARGIN);
  graph.zoom(Math.min(graph.zoom(), MAX_FITTED_ZOOM));
  graph.center(shown);
}

/** Returns the zoom and the map point at the centre, which are also valid on a screen of another size. */
function viewOf(graph: Core): string {
  const { x1, x2, y1, y2 } = graph.extent();
  return [graph.zoom().toFixed(2), Math.round((x1 + x2) / 2), Math.round((y1 + y2) / 2)].join();
}

function show(graph: Core, view: string, focus: readonly string[]): void {
  const [zoom = 0, x = Number.NaN, y = Number.NaN] = view.split(',').map(Number);
  if (!(zoom > 0 && Number.isFinite(zoom + x + y))) zoomTo(graph, focus);
  else if (view !== viewOf(graph))
    graph.viewport({ zoom, pan: { x: graph.width() / 2 - x * zoom, y: graph.height() / 2 - y * zoom } });
}

export function MapCanvas(props: MapCanvasProps): VNode {
  const { label, scene, focus = [], params } = props;
  const container = useRef<HTMLDivElement>(null);
  const latest = useRef(props);
  latest.current = props;
  const map = useRef<{ graph: Core; drawn: Map<string, string>; shape?: string; places: ReadonlyMap<string, Point> }>(
    undefined,
  );
  const view = params?.text('view') ?? '';
  const keepView = (): void =>
    map.current && latest.current.params?.set({ view: viewOf(map.current.graph) }, 'replace');

  useLayoutEffect(() => {
    const element = container.current as HTMLDivElement;
    const size = scene.links.length + scene.groups.reduce((sum, { members }) => sum + members.length, 0);
    const graph = cytoscape({
      container: element,
      style: mapStyle(element),
      minZoom: 0.03,
      maxZoom: 3,
      autoungrabify: true,
      autounselectify: true,
      boxSelectionEnabled: false,
      textureOnViewport: size > MANY_ELEMENTS,
    });
    map.current = { graph, drawn: new Map(), places: new Map() };
    let timer: number | undefined;
    graph.on('dragpan pinchzoom scrollzoom', () => {
      clearTimeout(timer);
      timer = window.setTimeout(keepView, SETTLE_MS);
    });
    graph.on('tap', ({ target }: EventObject) => {
      const nodeId = target !== graph && target.hasClass('switch') ? target.id() : undefined;
      latest.current.onChoose?.({ nodeId, group: target.data('group') });
    });
    graph.on('mouseover mouseout', '*', ({ target, type }: EventObject) => {
      element.title = type === 'mouseover' ? target.data('tip') : '';
    });
    graph.on('resize', () => show(graph, latest.current.params?.text('view') ?? '', latest.current.focus ?? []));
    const scheme = matchMedia('(prefers-color-scheme: dark)');
    const restyle = (): void => void graph.style(mapStyle(element));
    scheme.addEventListener('change', restyle);
    return () => {
      clearTimeout(timer);
      scheme.removeEventListener('change', restyle);
      graph.destroy();
    };
  }, []);

  // Loads and phases change at every poll, so they are excluded: the boxes must not move.
  const shape = JSON.stringify([
    scene.groups.map(({ label: own, isFolded, members }) => [
      own,
      isFolded,
      members.map(({ id, name, labels }) => [id, name, labels]),
    ]),
    [...new Set(scene.links.map(({ from, to }) => String([from?.node, to?.node].sort())))].sort(),
  ]);
  useEffect(() => {
    const state = map.current;
    if (!state) return;
    if (state.shape !== shape) {
      state.graph.elements().remove();
      Object.assign(state, { shape, drawn: new Map(), places: placesFor(scene, state.graph) });
    }
    update(state.graph, state.drawn, elementsOf(scene, state.places), state.places);
  }, [scene]);
  useEffect(() => map.current && show(map.current.graph, view, focus), [shape, view, String(focus)]);

  const zoomBy = (factor: number): void => {
    const graph = map.current?.graph;
    graph?.zoom({ level: graph.zoom() * factor, renderedPosition: { x: graph.width() / 2, y: graph.height() / 2 } });
    keepView();
  };
  const showAll = (): void => {
    if (map.current) zoomTo(map.current.graph, []);
    if (focus.length > 0) keepView();
    else params?.set({ view: undefined }, 'replace');
  };
  return (
    <div class="map">
      <div ref={container} class="canvas" role="img" aria-label={label} />
      <div class="zoom">
        <button type="button" aria-label="Zoom in" onClick={() => zoomBy(ZOOM_STEP)}>
          +
        </button>
        <button type="button" aria-label="Zoom out" onClick={() => zoomBy(1 / ZOOM_STEP)}>
          −
        </button>
        <button type="button" onClick={showAll}>
          Fit
        </button>
      </div>
    </div>
  );
}
