// What a hub loads only if it serves the page or reveals its links.
export { revealLinks, serveUi } from '@chanmesh/ui';
export { revealToThoseWhoSee } from '@chanmesh/ui/extension';
