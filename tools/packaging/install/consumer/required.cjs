module.exports = { Router: require('@chanmesh/router').Router };
