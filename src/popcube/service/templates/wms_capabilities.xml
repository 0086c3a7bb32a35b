<?xml version="1.0" encoding="UTF-8"?>
{% macro link(query="") -%}
<OnlineResource xmlns:xlink="http://www.w3.org/1999/xlink" xlink:type="simple" xlink:href="{{ url }}?{{ query }}"/>
{%- endmacro %}
{% macro operation(name, formats) -%}
<{{ name }}>
        {% for format in formats %}
        <Format>{{ format }}</Format>
        {% endfor %}
        <DCPType><HTTP><Get>{{ link() }}</Get></HTTP></DCPType>
      </{{ name }}>
{%- endmacro %}
{% macro corners(box) -%}
minx="{{ box[0] }}" miny="{{ box[1] }}" maxx="{{ box[2] }}" maxy="{{ box[3] }}"
{%- endmacro %}
{% set system = "CRS" if latest else "SRS" %}
{% set west, south, east, north = degrees %}
{% set dimensions = [("time", "ISO8601", run.years)] + ([("scenario", "", run.scenarios | list)] if run.scenarios | length > 1 else []) %}
{% if latest %}
<WMS_Capabilities version="1.3.0" xmlns="http://www.opengis.net/wms"
  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
  xsi:schemaLocation="http://www.opengis.net/wms http://schemas.opengis.net/wms/1.3.0/capabilities_1_3_0.xsd">
{% else %}
<!DOCTYPE WMT_MS_Capabilities SYSTEM "http://schemas.opengis.net/wms/1.1.1/WMS_MS_Capabilities.dtd">
<WMT_MS_Capabilities version="1.1.1">
{% endif %}
  <Service>
    <Name>{{ "WMS" if latest else "OGC:WMS" }}</Name>
    <Title>{{ run.title }}</Title>
    <Abstract>{{ abstract }}</Abstract>
    {{ link() }}
    {% if latest %}
    <LayerLimit>{{ limits.IMAGE_LAYERS }}</LayerLimit>
    <MaxWidth>{{ limits.IMAGE_SIDE }}</MaxWidth>
    <MaxHeight>{{ limits.IMAGE_SIDE }}</MaxHeight>
    {% endif %}
  </Service>
  <Capability>
    <Request>
      {{ operation("GetCapabilities", ["text/xml" if latest else "application/vnd.ogc.wms_xml"]) }}
      {{ operation("GetMap", image_types) }}
      {{ operation("GetFeatureInfo", info_types) }}
      {{ "" if latest else operation("GetLegendGraphic", image_types) }}
    </Request>
    <Exception><Format>{{ "XML" if latest else "application/vnd.ogc.se_xml" }}</Format></Exception>
    <Layer>
      <Title>{{ run.title }}</Title>
      {% for code in systems %}
      <{{ system }}>{{ code }}</{{ system }}>
      {% endfor %}
      {# Layers inherit these, but older clients look on the layer itself. #}
      {% set extent %}
      {% if latest %}
      <EX_GeographicBoundingBox>
        <westBoundLongitude>{{ west }}</westBoundLongitude>
        <eastBoundLongitude>{{ east }}</eastBoundLongitude>
        <southBoundLatitude>{{ south }}</southBoundLatitude>
        <northBoundLatitude>{{ north }}</northBoundLatitude>
      </EX_GeographicBoundingBox>
      <BoundingBox CRS="CRS:84" {{ corners(degrees) }}/>
      <BoundingBox CRS="EPSG:4326" {{ corners([south, west, north, east]) }}/>
      {% else %}
      <LatLonBoundingBox {{ corners(degrees) }}/>
      <BoundingBox SRS="EPSG:4326" {{ corners(degrees) }}/>
      {% endif %}
      <BoundingBox {{ system }}="EPSG:3857" {{ corners(metres) }}/>
      {% endset %}
      {{ extent }}
      {% if run.manifest.credits %}
      <Attribution><Title>{{ run.manifest.credits | join(" ") }}</Title></Attribution>
      {% endif %}
      {% for level in levels %}
      <Layer>
        <Title>{{ level.title }}</Title>
        {% for indicator, title in level.indicators.items() %}
        {% set name = level.name ~ "." ~ indicator %}
        <Layer queryable="1">
          <Name>{{ name }}</Name>
          <Title>{{ title }}, by {{ level.title | lower }}</Title>
          {{ extent }}
          {% for dimension, units, values in dimensions %}
          <Dimension name="{{ dimension }}" units="{{ units }}"{% if latest %} default="{{ values[0] }}">{{ values | join(",") }}</Dimension>{% else %}/>{% endif %}
          {% endfor %}
          {% for dimension, _, values in dimensions if not latest %}
          <Extent name="{{ dimension }}" default="{{ values[0] }}">{{ values | join(",") }}</Extent>
          {% endfor %}
          <Style>
            <Name>default</Name>
            <Title>Classes that are the same in every year</Title>
            {# 1.1.1 demands a size, which is only a hint. #}
            <LegendURL{% if not latest %} width="240" height="200"{% endif %}>
              <Format>image/png</Format>
              {{ link({"SERVICE": "WMS", "REQUEST": "GetLegendGraphic", "FORMAT": "image/png", "LAYER": name} | urlencode) }}
            </LegendURL>
          </Style>
        </Layer>
        {% endfor %}
      </Layer>
      {% endfor %}
    </Layer>
  </Capability>
</{{ "WMS_Capabilities" if latest else "WMT_MS_Capabilities" }}>
